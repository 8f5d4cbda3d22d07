"""Commands and files through a board's shell. Each module uses only those above it here.

scripts               all the shell code that runs on the board
pace, console         typing, and finding an answer among echoes and kernel messages
reader                gets a script into the shell whole, or not at all
greeting              finds the shell, or brings it back
board                 runs a script once, and gets its reply
command               the caller's command and its output
checksums, copying    what the methods share
by_protocol, by_text  the methods
putting, getting      the steps around a method
shell                 the public class
"""
