"""What the families of engines share of finance: dates, kinks, and the values of options inside amounts."""
