#define _WIN32_WINNT 0x0A00
#include "layout.h"
#include "paths.h"
#include "system.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

enum { MOST_COMMAND = 4096, REAPING_MS = 1000 };

struct System {
    char memory_name[64]; /* The mapping goes with the last handle. */
    void *memory;
    HANDLE mapping, thread, job, worker, to_worker, from_worker;
    void (*work)(void *);
    void *argument;
};

static void release(HANDLE *handle) {
    if (*handle) CloseHandle(*handle);
    *handle = NULL;
}

System *system_open(size_t bytes, void **memory) {
    System *system = calloc(1, sizeof *system);
    if (!system) return NULL;
    snprintf(system->memory_name, sizeof system->memory_name, "gtvv-%lu-%p", GetCurrentProcessId(), (void *)system);
    system->mapping =
        CreateFileMappingA(INVALID_HANDLE_VALUE, NULL, PAGE_READWRITE, 0, (DWORD)bytes, system->memory_name);
    *memory = system->mapping ? MapViewOfFile(system->mapping, FILE_MAP_WRITE, 0, 0, bytes) : NULL;
    if (!*memory) {
        release(&system->mapping);
        free(system);
        return NULL;
    }
    system->memory = memset(*memory, 0, bytes);
    return system;
}

void system_close(System *system) {
    if (system->thread) WaitForSingleObject(system->thread, INFINITE);
    release(&system->thread);
    UnmapViewOfFile(system->memory);
    release(&system->mapping);
    free(system);
}

static DWORD WINAPI run_thread(void *argument) {
    System *system = argument;
    system->work(system->argument);
    return 0;
}

bool system_start_thread(System *system, void (*work)(void *), void *argument) {
    system->work = work;
    system->argument = argument;
    return (system->thread = CreateThread(NULL, 0, run_thread, system, 0, NULL)) != NULL;
}

/* A plain sleep lasts 16 ms at least, which is most of a block. */
void system_sleep(int ms) {
    enum { HIGH_RESOLUTION = 2 };
    HANDLE timer = CreateWaitableTimerExW(NULL, NULL, HIGH_RESOLUTION, TIMER_ALL_ACCESS);
    if (timer && SetWaitableTimer(timer, &(LARGE_INTEGER){.QuadPart = -10000LL * ms}, 0, NULL, NULL, FALSE)) {
        WaitForSingleObject(timer, INFINITE);
    } else {
        Sleep((DWORD)ms);
    }
    release(&timer);
}

/* In the job from birth, so that it ends with a host that dies at any time. Of the host's handles it has only `streams`. */
static bool create_process(wchar_t *command, HANDLE streams[2], HANDLE job, PROCESS_INFORMATION *process) {
    STARTUPINFOEXW start = {.StartupInfo = {.cb = sizeof start, .dwFlags = STARTF_USESTDHANDLES}};
    start.StartupInfo.hStdInput = streams[0];
    start.StartupInfo.hStdOutput = streams[1];
    SIZE_T bytes = 0;
    InitializeProcThreadAttributeList(NULL, 2, 0, &bytes);
    LPPROC_THREAD_ATTRIBUTE_LIST list = start.lpAttributeList = malloc(bytes);
    bool has_list = list && InitializeProcThreadAttributeList(list, 2, 0, &bytes);
    DWORD manner = CREATE_NO_WINDOW | EXTENDED_STARTUPINFO_PRESENT;
    bool is_created =
        has_list && SetHandleInformation(streams[0], HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT) &&
        SetHandleInformation(streams[1], HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT) &&
        UpdateProcThreadAttribute(list, 0, PROC_THREAD_ATTRIBUTE_HANDLE_LIST, streams, 2 * sizeof *streams, NULL, NULL) &&
        UpdateProcThreadAttribute(list, 0, PROC_THREAD_ATTRIBUTE_JOB_LIST, &job, sizeof job, NULL, NULL) &&
        CreateProcessW(NULL, command, NULL, NULL, TRUE, manner, NULL, NULL, &start.StartupInfo, process);
    if (has_list) DeleteProcThreadAttributeList(list);
    free(list);
    return is_created;
}

static bool read_paths(Paths *paths) {
    static const wchar_t suffix[] = L"" PATHS_SUFFIX;
    wchar_t name[MOST_PATH + sizeof suffix];
    HMODULE binary;
    DWORD manner = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    bool has_name = GetModuleHandleExW(manner, suffix, &binary) && GetModuleFileNameW(binary, name, MOST_PATH);
    return paths_read(paths, has_name ? _wfopen(wcscat(name, suffix), L"rb") : NULL);
}

bool system_start_worker(System *system, const char *stream) {
    Paths paths;
    if (!read_paths(&paths)) return false;
    char line[MOST_COMMAND];
    wchar_t command[MOST_COMMAND];
    HANDLE streams[2] = {NULL, NULL};
    PROCESS_INFORMATION process = {0};
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE};
    /* The dot keeps a backslash at the end of the cache's path from escaping the quotation mark. */
    int length = snprintf(line, sizeof line, "\"%s\" -E -P -m " WORKER_MODULE " " SIGNATURE " \"%s\\.\" %s %s", paths.python,
                          paths.cache, stream, system->memory_name);
    bool has_started = length > 0 && length < MOST_COMMAND &&
                       MultiByteToWideChar(CP_UTF8, 0, line, -1, command, MOST_COMMAND) &&
                       (system->job = CreateJobObjectW(NULL, NULL)) &&
                       SetInformationJobObject(system->job, JobObjectExtendedLimitInformation, &limits, sizeof limits) &&
                       CreatePipe(&streams[0], &system->to_worker, NULL, 0) &&
                       CreatePipe(&system->from_worker, &streams[1], NULL, 0) &&
                       create_process(command, streams, system->job, &process);
    release(&streams[0]);
    release(&streams[1]);
    if (!has_started) {
        system_end_worker(system, 0);
        return false;
    }
    system->worker = process.hProcess;
    release(&process.hThread);
    return true;
}

void system_ring(System *system) {
    WriteFile(system->to_worker, "!", 1, &(DWORD){0}, NULL);
}

int system_listen(System *system, int ms) {
    unsigned char byte;
    DWORD count = 0;
    for (; PeekNamedPipe(system->from_worker, NULL, 0, NULL, &count, NULL); system_sleep(1)) {
        if (count) return ReadFile(system->from_worker, &byte, 1, &count, NULL) ? byte : HEARD_THE_END;
        if (ms-- <= 0) return HEARD_NOTHING;
    }
    return HEARD_THE_END;
}

void system_end_worker(System *system, int grace_ms) {
    release(&system->to_worker);
    release(&system->from_worker);
    if (system->worker && WaitForSingleObject(system->worker, (DWORD)grace_ms) != WAIT_OBJECT_0) {
        TerminateProcess(system->worker, 1);
        WaitForSingleObject(system->worker, REAPING_MS);
    }
    release(&system->worker);
    release(&system->job);
}

double system_now_s(void) {
    LARGE_INTEGER count, counts_a_second;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&counts_a_second);
    return (double)count.QuadPart / (double)counts_a_second.QuadPart;
}

bool system_is_real_time(void) {
    return GetThreadPriority(GetCurrentThread()) >= THREAD_PRIORITY_TIME_CRITICAL;
}
