"""Bag files, read front to back.

rosbags decodes the messages. Its file readers need an index, which a bag that was cut short lacks,
and they unpack whatever size a file claims. So the containers are read here.
"""
