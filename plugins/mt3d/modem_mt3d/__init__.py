"""3-D magnetotellurics."""

CONTRACT = 1
