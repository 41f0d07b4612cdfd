"""The hot operations in the Array API alone. Every tuned version is checked against these."""
