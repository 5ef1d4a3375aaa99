#pragma once

/* In place of a function's name, so that JavaScript can call it. */
#define EXPORTED(name) __attribute__((export_name(#name))) name
