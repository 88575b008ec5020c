"""What each rule does: a module with `run(inputs, outputs, **arguments)`, which may return notes.

A result is remade when its job's module changes, or any that this imports. So each has its own.
"""
