"""The other contenders. Each is a program that takes `BROKERS SOURCE NAME FOLDER WARM TOTAL`.

It writes its alarms to the topic `NAME-alerts`, prints `warm` and `done` after those numbers of
readings, and saves its state on SIGTERM.
"""
