"""Problems: their variables, and calling the user's functions."""
