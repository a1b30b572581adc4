"""What can be done to users, keys and logins, by the API and the command line alike."""
