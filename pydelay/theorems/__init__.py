"""Statements alone: one inequality a file, written in the operator algebra."""
