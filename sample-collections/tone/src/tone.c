#ifdef _WIN32
__declspec(dllimport)
#endif
int tonecore_semitone(int semitone);

#ifdef _WIN32
__declspec(dllexport)
#endif
int tone_millihertz(int note) {
    int octave = note / 12 - 5, middle = tonecore_semitone(note % 12);
    return octave < 0 ? middle >> -octave : middle << octave;
}
