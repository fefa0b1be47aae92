"""The ``tnrun`` command."""
