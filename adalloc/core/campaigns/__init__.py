"""What an owner defines: campaigns and advertisers, with their caps, schedules and edits."""
