"""What is found from many prices of one trade: the implied value of a parameter written as `?`."""
