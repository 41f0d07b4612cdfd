"""What people look at: text, progress bars and plots."""
