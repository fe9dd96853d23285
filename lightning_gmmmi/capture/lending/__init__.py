"""Running a user's model so that training cannot tell that it ran."""
