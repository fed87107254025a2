"""Price many trades of one kind from columns of their values, with no object for each. Importing this loads numpy."""
