"""`model="trained"`, the default of version 2. It guesses the noise, and its bytes are fixed."""
