"""`dsr inbox`: a page of the messages that a gateway has archived. docs/inbox.md describes it."""
