"""The socket in the state folder, through which its owner commands a running daemon."""
