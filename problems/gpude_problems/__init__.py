"""What gpude solves. Private: import `gpude` and `gpude.problems` instead."""
