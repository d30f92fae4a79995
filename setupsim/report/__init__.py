"""What a person or a program is shown: text, JSON, graphs and the HTML page."""
