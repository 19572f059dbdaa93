"""Problems against algorithms: running them, comparing their scores, and reporting."""
