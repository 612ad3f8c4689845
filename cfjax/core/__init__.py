"""What every filter stands on: Gaussians, model interfaces, data, integration and result codes."""
