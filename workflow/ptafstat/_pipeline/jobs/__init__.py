"""What each rule does: a module whose `run` takes the rule's named inputs, outputs and params.

It may return notes. A result is remade when its job's module changes, or any that this imports.
So each job has its own.
"""
