/* The octave that starts at middle C, in millihertz. */
static const int octave[12] = {261626, 277183, 293665, 311127, 329628, 349228,
                               369994, 391995, 415305, 440000, 466164, 493883};

#ifdef _WIN32
__declspec(dllexport)
#endif
int tonecore_semitone(int semitone) { return octave[semitone]; }
