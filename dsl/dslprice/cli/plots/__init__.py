"""`--plot`: `request` checks and saves what is asked for, `panels` chooses the pictures, and the rest draw them."""
