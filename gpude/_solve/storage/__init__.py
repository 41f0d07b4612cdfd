"""What a solve keeps in files."""
