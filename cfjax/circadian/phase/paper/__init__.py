"""The method of Kim, Lee and Forger (2023), as they published it."""

NUMBERS = {
    "clock_noise_sd": 6e-3**0.5,
    "light_noise_sd": 6e-3**0.5,
    "hr_noise_sd": 0,
    "dlmo_offset": 7,
    "dlmo_sd": 0.95,
}
