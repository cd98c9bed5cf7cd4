"""Recording what a robot is given, and feeding it through the same code again."""
