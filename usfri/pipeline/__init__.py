"""The settings, the study, and the drivers that join the stages."""
