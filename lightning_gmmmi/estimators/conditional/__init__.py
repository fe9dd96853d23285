"""I(x; y | w): take out of x and y what w predicts, and see what they still share."""
