"""The grammars that users write: phrase lists and JSGF, from their text to a word acceptor and its meanings."""
