"""Control flow that is written once, in a small part of Python, and the emitter that turns it into C."""
