"""Syntax: a text is cut into statements (`source`), and each is parsed (`parser`) to a tree (`tree`)."""
