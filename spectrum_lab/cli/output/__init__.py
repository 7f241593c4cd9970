"""What the commands print, as tables or as JSON. A command imports these only when it runs."""
