#define MODULE "avx2"
#define MODULE_INIT PyInit_avx2
#include "module.h"
