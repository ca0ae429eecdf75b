"""Result tables, formatted for the page, LaTeX, Markdown and Word."""
