"""What gpude needs of the process around it: files, optional packages and Ctrl-C."""
