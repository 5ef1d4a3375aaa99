#define MODULE "avx512"
#define MODULE_INIT PyInit_avx512
#include "module.h"
