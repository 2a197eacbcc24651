/* The FMI 3 co-simulation functions of a model whose variables are all scalars of type Float64. */
#include <stdbool.h>

#include "model.h"

typedef void (*Logger)(void *environment, int status, const char *category, const char *message);

int fail(Model *model, const char *message) {
    if (model->logger) ((Logger)model->logger)(model->environment, FAILED, "logStatusError", message);
    return FAILED;
}

EXPORT const char *fmi3GetVersion(void) { return "3.0"; }
EXPORT int fmi3SetDebugLogging(Model *model, bool on, size_t count, const char *const categories[]) { return OK; }
EXPORT Model *fmi3InstantiateModelExchange(void) { return NULL; }
EXPORT Model *fmi3InstantiateScheduledExecution(void) { return NULL; }

EXPORT Model *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                          bool logging, bool event_mode, bool early_return, const unsigned required[],
                                          size_t count, void *environment, Logger logger, void (*update)(void)) {
    return event_mode ? NULL : model_new(name, token, environment, (void (*)(void))logger);
}

EXPORT void fmi3FreeInstance(Model *model) { model_free(model); }
EXPORT int fmi3Reset(Model *model) { return model_reset(model); }
EXPORT int fmi3ExitInitializationMode(Model *model) { return model_run(model, 1); }
EXPORT int fmi3Terminate(Model *model) { return model_run(model, 0); }

EXPORT int fmi3EnterInitializationMode(Model *model, bool has_tolerance, double tolerance, double start, bool has_stop,
                                       double stop) {
    model->value[V_time] = start;
    return OK;
}

EXPORT int fmi3GetFloat64(Model *model, const unsigned references[], size_t count, double values[], size_t total) {
    return count == total ? model_get(model, references, count, values) : fail(model, "All variables are scalars.");
}

EXPORT int fmi3SetFloat64(Model *model, const unsigned references[], size_t count, const double values[], size_t total) {
    return count == total ? model_set(model, references, count, values) : fail(model, "All variables are scalars.");
}

EXPORT int fmi3DoStep(Model *model, double time, double step, bool final, bool *event, bool *terminate, bool *early,
                      double *reached) {
    *event = *terminate = *early = false;
    *reached = time + step;
    return model_advance(model, time, step);
}

#define NO_TYPE(type) NO_VARIABLES(fmi3Get##type) NO_VARIABLES(fmi3Set##type)

NO_TYPE(Float32) NO_TYPE(Int8) NO_TYPE(UInt8) NO_TYPE(Int16) NO_TYPE(UInt16) NO_TYPE(Int32) NO_TYPE(UInt32)
NO_TYPE(Int64) NO_TYPE(UInt64) NO_TYPE(Boolean) NO_TYPE(String) NO_TYPE(Binary) NO_TYPE(Clock)
NO_TYPE(IntervalDecimal) NO_TYPE(IntervalFraction) NO_TYPE(ShiftDecimal) NO_TYPE(ShiftFraction)
UNSUPPORTED(fmi3GetNumberOfVariableDependencies) UNSUPPORTED(fmi3GetVariableDependencies)
UNSUPPORTED(fmi3GetFMUState) UNSUPPORTED(fmi3SetFMUState) UNSUPPORTED(fmi3FreeFMUState)
UNSUPPORTED(fmi3SerializedFMUStateSize) UNSUPPORTED(fmi3SerializeFMUState) UNSUPPORTED(fmi3DeserializeFMUState)
UNSUPPORTED(fmi3GetDirectionalDerivative) UNSUPPORTED(fmi3GetAdjointDerivative) UNSUPPORTED(fmi3GetOutputDerivatives)
UNSUPPORTED(fmi3EnterConfigurationMode) UNSUPPORTED(fmi3ExitConfigurationMode) UNSUPPORTED(fmi3EnterEventMode)
UNSUPPORTED(fmi3EvaluateDiscreteStates) UNSUPPORTED(fmi3UpdateDiscreteStates) UNSUPPORTED(fmi3EnterStepMode)
UNSUPPORTED(fmi3EnterContinuousTimeMode) UNSUPPORTED(fmi3CompletedIntegratorStep) UNSUPPORTED(fmi3SetTime)
UNSUPPORTED(fmi3SetContinuousStates) UNSUPPORTED(fmi3GetContinuousStates) UNSUPPORTED(fmi3GetEventIndicators)
UNSUPPORTED(fmi3GetContinuousStateDerivatives) UNSUPPORTED(fmi3GetNominalsOfContinuousStates)
UNSUPPORTED(fmi3GetNumberOfEventIndicators) UNSUPPORTED(fmi3GetNumberOfContinuousStates)
UNSUPPORTED(fmi3ActivateModelPartition)
