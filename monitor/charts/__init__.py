"""Pictures, as SVG. Every label is escaped, and no meaning rests on colour alone."""
