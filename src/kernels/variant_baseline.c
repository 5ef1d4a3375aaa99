#define MODULE "baseline"
#define MODULE_INIT PyInit_baseline
#include "module.h"
