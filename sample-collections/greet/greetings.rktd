#hash((en . "Hello") (fr . "Bonjour") (cy . "Helô"))
