"""The train's end: a DAS-OB client, a train simulator, and record and replay."""
