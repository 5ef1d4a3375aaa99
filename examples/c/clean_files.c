/* Removes the echo from a 16-bit WAV file, given what the loudspeaker played.
 *
 *     cc clean_files.c $(pkg-config --cflags --libs unecho) -o clean_files
 *     ./clean_files mic.wav ref.wav clean.wav
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unecho.h>

/* These two are as in the file, on a little-endian processor. */
typedef struct {
    char name[4];
    uint32_t bytes;
} Chunk;

typedef struct {
    uint16_t encoding, channels;
    uint32_t rate_hz, bytes_per_second;
    uint16_t frame_bytes, bits;
} Format;

typedef struct {
    FILE *file;
    Format format;
    size_t samples_left;
} Wav;

enum { MAX_CHUNK = 960 * 8 }; /* 10 ms at the highest rate and channel count */

static void fail(const char *subject, const char *cause) {
    fprintf(stderr, "%s: %s\n", subject, cause);
    exit(1);
}

static Wav open_wav(const char *path) {
    Wav wav = {.file = fopen(path, "rb")};
    char riff[12];
    Chunk chunk;
    if (!wav.file) fail(path, "cannot open it");
    if (!fread(riff, sizeof riff, 1, wav.file) || memcmp(riff + 8, "WAVE", 4)) fail(path, "not a WAV file");
    while (fread(&chunk, sizeof chunk, 1, wav.file)) {
        if (!memcmp(chunk.name, "data", 4) && wav.format.bits == 16 && wav.format.channels) {
            wav.format.frame_bytes = 2 * wav.format.channels;
            wav.samples_left = chunk.bytes / 2 / wav.format.channels;
            return wav;
        }
        if (!memcmp(chunk.name, "fmt ", 4)) chunk.bytes -= (uint32_t)fread(&wav.format, 1, sizeof(Format), wav.file);
        if (chunk.bytes > INT32_MAX - 1 || fseek(wav.file, (long)(chunk.bytes + chunk.bytes % 2), SEEK_CUR)) break;
    }
    fail(path, "it has no 16-bit audio");
    return wav;
}

/* Fills `samples`, with silence after the file's end. Returns how many came from the file. */
static size_t read_wav(Wav *wav, int16_t *samples, size_t count) {
    memset(samples, 0, count * wav->format.frame_bytes);
    count = fread(samples, wav->format.frame_bytes, count < wav->samples_left ? count : wav->samples_left, wav->file);
    wav->samples_left -= count;
    return count;
}

static void write_header(FILE *file, Format format, size_t samples) {
    const uint32_t bytes = (uint32_t)samples * format.frame_bytes;
    format.encoding = 1;
    fseek(file, 0, SEEK_SET);
    fwrite(&(Chunk){{'R', 'I', 'F', 'F'}, 36 + bytes}, sizeof(Chunk), 1, file);
    fwrite("WAVEfmt \x10\0\0\0", 12, 1, file);
    fwrite(&format, sizeof format, 1, file);
    fwrite(&(Chunk){{'d', 'a', 't', 'a'}, bytes}, sizeof(Chunk), 1, file);
}

int main(int argc, char **argv) {
    if (argc != 4) fail("usage", "clean_files MIC.wav REF.wav CLEAN.wav");
    Wav mic = open_wav(argv[1]), ref = open_wav(argv[2]);

    UnechoSettings settings = unecho_default_settings();
    settings.sample_rate_hz = (int)mic.format.rate_hz;
    settings.mic_channels = mic.format.channels;
    settings.ref_channels = ref.format.channels;
    if (ref.format.rate_hz != mic.format.rate_hz) fail(argv[2], "its sample rate is not the mic's");
    Unecho *canceller;
    const char *message;
    if (unecho_create(&settings, &canceller, &message) != UNECHO_OK) fail("unecho", message);

    if (fopen(argv[3], "rb")) fail(argv[3], "it exists already");
    FILE *clean = fopen(argv[3], "wb");
    if (!clean) fail(argv[3], "cannot create it");
    write_header(clean, mic.format, 0);

    /* The output lags the mic, so its start is dropped, and silence pushes its end out. */
    const size_t count = mic.format.rate_hz / 100, latency = (size_t)unecho_latency_samples(canceller);
    size_t mic_samples = 0;
    for (size_t at = 0; at < mic_samples + latency; at += count) {
        int16_t heard[MAX_CHUNK], played[MAX_CHUNK];
        mic_samples += read_wav(&mic, heard, count);
        read_wav(&ref, played, count);
        unecho_process(canceller, played, UNECHO_INT16, count, heard, heard, UNECHO_INT16, count);
        const size_t first = at < latency ? latency - at : 0, left = mic_samples + latency - at;
        const size_t end = left < count ? left : count;
        if (first < end) fwrite(heard + first * mic.format.channels, mic.format.frame_bytes, end - first, clean);
    }
    unecho_destroy(canceller);

    write_header(clean, mic.format, mic_samples);
    if (ferror(clean) || fclose(clean)) {
        remove(argv[3]);
        fail(argv[3], "cannot write it");
    }
    return 0;
}
