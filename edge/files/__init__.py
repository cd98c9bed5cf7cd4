"""Reading the files that users have. It lies in `edge` because a mission names such files."""
