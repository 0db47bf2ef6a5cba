"""MQTT and Home Assistant. Imported only if the site file has an `[mqtt]` table.

It shares the door loop, so it works one packet at a time, and leaves all waiting to threads.
"""
