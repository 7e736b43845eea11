"""Users' own methods: a plain function in a file, a module or a notebook."""
