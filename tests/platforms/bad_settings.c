/* Each bad setting must give an error code, no object, and a message that names it. */
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unecho.h>

static int failures;

static void expect_refusal(UnechoStatus status, const void *made, const char *message, const char *cause) {
    if (status == UNECHO_BAD_SETTING && !made && message && strstr(message, cause)) return;
    printf("%s: status %d, message %s\n", cause, status, message ? message : "NULL");
    failures++;
}

#define REFUSES(field, value)                                                                                          \
    do {                                                                                                               \
        UnechoSettings settings = unecho_default_settings();                                                           \
        settings.field = value;                                                                                        \
        status = unecho_create(&settings, &canceller, &message);                                                       \
        expect_refusal(status, canceller, message, #field);                                                            \
    } while (0)

int main(void) {
    Unecho *canceller;
    UnechoStatus status;
    const char *message;
    REFUSES(sample_rate_hz, 0);
    REFUSES(ref_sample_rate_hz, -1);
    REFUSES(mic_channels, 9);
    REFUSES(ref_channels, 0);
    REFUSES(strength, NAN);
    REFUSES(background, 3);
    REFUSES(hold_ms, INFINITY);
    REFUSES(follow, -1);
    REFUSES(instruction_set, "abacus");
    status = unecho_create(NULL, &canceller, &message);
    expect_refusal(status, canceller, message, "NULL");

    const UnechoModel *built_in, *again;
    status = unecho_built_in_model("tiny", &built_in, &message);
    expect_refusal(status, built_in, message, "default");
    status = unecho_built_in_model(NULL, &built_in, &message);
    expect_refusal(status, built_in, message, "NULL");
    failures += unecho_built_in_model("default", &built_in, NULL) || unecho_built_in_model("default", &again, NULL) ||
                built_in != again;

    const UnechoModelConfig config = {
        .frame_ms = 32, .hop_ms = 8, .control = UNECHO_NETWORK_KALMAN, .taps = 8, .units = 16, .layers = 1, .every_frames = 1};
    UnechoModel *model;
    status = unecho_model_create(&config, (float[]){0}, 1, &model, &message);
    expect_refusal(status, model, message, "number of weights");

    if (!failures) puts("refused all");
    return failures;
}
