"""The equilibrium between teams, found in one solve of their trees and the market together."""
