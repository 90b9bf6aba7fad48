"""The window and its parts. They draw the session, and tell it what the user did."""
