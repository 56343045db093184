"""Work on stored records: replay, first settings and reports."""
