"""Control variates and importance sampling."""
