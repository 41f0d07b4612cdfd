"""Running a study, its tables and its rank tests."""
