"""Forwarding alerts to a webhook, such as Slack's."""
