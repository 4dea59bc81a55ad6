"""Reads readings and labels from users' files."""
